title: Random times up to 1.5, after training up to 0.9
config: ../advection_diffusion.yaml
settings: {model.loss: detached, trainer.max_epochs: 12}
grid:
  model.penalty: [0.01, 0.0177828, 0.0316228, 0.0562341, 0.1, 0.177828, 0.316228]  # 10^−2 to 10^−0.5
metrics: [extrapolation/relative_l2]
published:
  extrapolation/relative_l2: [0.1977, 0.0944, 0.0229, 0.0177, 0.0158, 0.0165, 0.0156]
