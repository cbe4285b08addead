title: ResNet and dropout
config: ../advection_diffusion.yaml
settings:
  {model.loss: detached, model.activation: elu, model.depth: 2, model.width: 200, trainer.max_epochs: 8}
grid:
  model.dropout: [0.0, 0.1, 0.5]
  model.resnet: [false, true]
metrics: [test/relative_l2]
published:
  test/relative_l2: [[0.0112, 0.0099], [0.0153, 0.0139], [0.0327, 0.0286]]
