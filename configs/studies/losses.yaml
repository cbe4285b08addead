title: Full against detached loss
config: ../advection_diffusion.yaml
settings: {trainer.max_epochs: 12}
grid:
  model.loss: [full, detached]
metrics: [train/relative_l2, test/relative_l2, test/rhs_error, seconds]
figures: [rhs]
