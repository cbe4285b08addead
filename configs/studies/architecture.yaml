title: Depth and width
config: ../advection_diffusion.yaml
settings: {model.loss: detached, model.activation: elu, trainer.max_epochs: 8}
grid:
  model.width: [50, 80, 120, 200]
  model.depth: [2, 3, 5, 8]
metrics: [test/relative_l2, seconds]
published:
  test/relative_l2:
    - [0.0179, 0.0196, 0.0251, 0.0272]
    - [0.0155, 0.0181, 0.0208, 0.0266]
    - [0.0141, 0.0162, 0.0218, 0.0265]
    - [0.0108, 0.0137, 0.0196, 0.0263]
  seconds:
    - [5306, 5447, 5780, 6110]
    - [5204, 5415, 6291, 5717]
    - [5860, 6286, 6114, 7098]
    - [5438, 6282, 6640, 9282]
