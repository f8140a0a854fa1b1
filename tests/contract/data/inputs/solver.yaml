ksp: {type: gmres, rtol: 1e-11}
window: 4
