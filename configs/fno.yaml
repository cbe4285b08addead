# neuraloperator's FNO as the right-hand side of Burgers' equation: pip install neuraloperator requests
data:
  class_path: Burgers
  init_args: {basis: fourier, order: 30, train_size: 200, test_size: 100}
model:
  closure:
    class_path: neuralop.models.FNO
    init_args: {n_modes: [16], in_channels: 1, out_channels: 1, hidden_channels: 16, n_layers: 2}
  learning_rate: 3.0e-3
trainer:
  max_epochs: 300
  gradient_clip_val: 1.0
