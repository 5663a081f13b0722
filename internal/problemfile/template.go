package problemfile

// Template is a commented problem file to start from. It is valid as it stands.
const Template = `// A tube MPC problem for the plant x+ = A x + B u + E w.
// This is JSON that also takes comments and a last comma.
{
  "name": "my plant",
  "description": "A cart that must not go faster than 2 m/s.",

  // Labels for tables and figures (optional).
  "stateNames": ["position", "velocity"],
  "stateUnits": ["m", "m/s"],
  "inputNames": ["acceleration"],
  "inputUnits": ["m/s^2"],

  // A matrix is a list of rows, or a MATLAB literal such as "[1 1; 0 1]".
  "A": [[1, 1],
        [0, 1]],
  "B": [[0.5],
        [1]],

  // If A and B are continuous-time, give the sampling period. E and W stay per step.
  // The A and B above are discrete-time. All other examples below work with them, also together.
  // "Ts": 0.1,

  // How the disturbance enters the state. The default is the identity.
  // "E": [[1, 0], [0, 1]],

  // The stage cost x'Q x + 2 x'S u + u'R u.
  "Q": [[1, 0],
        [0, 1]],
  "R": [[0.1]],
  // "S": [[0], [0.1]],

  // The tube gain in u = v + K (x - q), and the terminal cost. The defaults are
  // those of the LQR. MATLAB's dlqr returns -K. With dU or dR, P must also
  // weigh the last input, unless the terminal set is "none".
  // "K": [[-0.4, -1.0]],
  // "P": [[5, 1], [1, 3]],

  // A set has one of these forms:
  //   {"lower": [...], "upper": [...]}         null or a missing side is no bound
  //   {"normals": [[...]], "offsets": [...]}   normals x <= offsets
  //   {"vertices": [[...]]}                    their convex hull
  // Without X or U the state or the input is free.
  // W must be bounded and hold the origin. Without it this is ordinary MPC.
  "X": {"upper": [null, 2]},
  "U": {"lower": [-1], "upper": [1]},
  "W": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]},

  // The horizon, in steps, and the start.
  "N": 20,
  "x0": [-7, -2],

  // How far the tube may exceed the smallest possible one. The default follows the limits.
  // "epsilon": 1e-4,

  // Outputs y = C x + D u, and their limits. Without C they are the states.
  // The examples of outputs and setpoints need this C.
  // "C": [[1, 0]],
  // "D": [[0]],
  // "outputNames": ["position"],
  // "outputUnits": ["m"],
  // "Y": {"upper": [10]},

  // Where y should go: one value, or a list as here. The weight is on missing it.
  // "setpoint": [{"step": 0, "value": [1]}, {"step": 20, "value": [-3]}],
  // "setpointWeight": [[1000]],

  // Limits on the stacked (x, u).
  // "XU": {"normals": [[0, 1, 1]], "offsets": [2.5]},

  // Limits and a weight on the change of u in a step, and u before the first step.
  // "dU": {"lower": [-2], "upper": [2]},
  // "dR": [[0.1]],
  // "u0": [0],

  // Whole steps until an input acts.
  // "delay": 1,

  // The tube is "rigid" by default. The terminal set may also be a set of your own.
  // With "none", nothing is guaranteed.
  // "tube": "growing",
  // "terminal": "none",

  // If A and B are uncertain, add terms that count times an unknown number from -1 to 1,
  // as in "uncertain": [{"name": "gain", "B": [[0.025], [0.05]]}], or the corners of a set of plants,
  // as in "models": [{"A": [[1, 0.95], [0, 1]]}, {"A": [[1, 1.05], [0, 1]]}].

  // If the controller sees only Cm x plus a noise in V. L is the observer's gain.
  // The defaults are Cm = C and a Kalman gain. A V with a bound for each state needs no Cm.
  // "V": {"lower": [-0.01], "upper": [0.01]},
  // "Cm": [[1, 0]],
  // "L": [[1.6], [0.65]],

  // Each example from here on works with the problem as it first stood. Some replace a key above.

  // Short forms of a diagonal weight, and of a box from -bound to bound:
  //   "Q": {"diagonal": [1, 0.1]}, "W": {"bound": 0.1},

  // The steady state that A and B act on deviations from. All limits, starts and results are absolute:
  //   "operatingPoint": {"x": [5, 0], "u": [0]},

  // A constant that is added to x+, such as gravity:
  //   "drift": [-0.1, -0.2],

  // A soft limit may be passed, at a cost of weight * excess^2. X, Y, XU and dU can be soft:
  //   "X": {"upper": [null, 2], "soft": 1000},

  // A weight on the outputs, in place of Q or beside it. In a setpoint, null is an output that is not tracked:
  //   "outputWeight": {"diagonal": [1, 0]}, "setpoint": [3, null],

  // The textbook problem: the last state costs what the others do, and the input is held after 5 moves:
  //   "terminal": "none", "P": "stage", "controlHorizon": 5,

  // A continuous-time plant, with a disturbance that is added to dx/dt and held over a step:
  //   "A": [[0, 1], [0, 0]], "B": [[0], [1]], "Ts": 1, "timeUnit": "s", "Bw": [[0], [1]], "W": {"bound": 0.1},

  // A measured disturbance d adds Bd d to x+, and Dd d to y. This has its range, its change in a step, and its error:
  //   "Bd": [[0.5], [1]], "Dd": [[0], [0]], "disturbanceNames": ["slope"], "disturbanceUnits": ["m/s^2"],
  //   "measuredDisturbance": {"lower": [-0.2], "upper": [0.2], "change": [0.02], "error": [0.01]},

  // References, d, moving bounds and prices by step, for simulations. With preview the controller sees them coming:
  //   "scenario": {"r1": [0, 0, 0, 1, 2, 3], "r2": [0]}, "preview": true,

  // Transfer functions take the place of the matrices and of all keys on the state: see tubempc new --from=wood-berry.
  //   "transfer": [[{"num": [2], "den": [10, 1], "delay": 3}]], "Ts": 1, "outputWeight": 1,

  // Formulas take the place of A and B for a nonlinear plant, with names for its numbers and a first plan to try.
  //   "dynamics": ["position + velocity + acceleration/2", "velocity - drag*velocity^3 + acceleration"],
  //   "parameters": {"drag": [0.001, 0.002]}, "guess": [[1]],
}
`
