title: The source of the heat equation
settings: {data: HeatSource, trainer.max_epochs: 12}
grid:
  model:
    network: {model.dynamics: network, model.time_input: true}
    u_xx known: {model.known: u_xx}
metrics: [test/relative_l2, test/rhs_error]
figures: [source]
