# The paper's source problem: u_t = u_xx + f(x, t) on ℝ, with f unknown.
data:
  class_path: HeatSource
  init_args: {basis: hermite, order: 39, train_size: 100, test_size: 50}
model:
  dynamics: operator
  known: u_xx
