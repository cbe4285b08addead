title: Hyperbolic crosses for the wave packet
config: ../wave_packet.yaml
settings: {model.penalty: 0.02, trainer.max_epochs: 12}
grid:
  data.order: [5, 9, 14]
  γ:
    −∞: {}
    "−1": {data.hyperbolicity: -1}
    "0": {data.hyperbolicity: 0}
    ½: {data.hyperbolicity: 0.5}
metrics: [test/relative_l2, test/floor]
published:
  test/relative_l2:
    - [0.0164, 0.0302, 0.0363, 0.0409]
    - [0.0194, 0.0166, 0.0210, 0.0365]
    - [0.0105, 0.0093, 0.0279, 0.0295]
figures: [saliency]
