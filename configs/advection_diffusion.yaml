# The paper's Example 2: u_t = −u_x + u_xx/4 on ℝ.
data:
  class_path: AdvectionDiffusion
  init_args: {basis: hermite, order: 9, train_size: 100, test_size: 50}
model:
  dynamics: network
