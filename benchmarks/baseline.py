"""The obvious service: FastAPI and Pydantic in front of RTKLIB, a ratio test and NumPy."""

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

from benchmarks.peers import Rtklib

app = FastAPI()


class Parameters(BaseModel):
    values: list[float]
    covariance: list[list[float]]
    cross_covariance: list[list[float]]


class Problem(BaseModel):
    ambiguities: list[float]
    covariance: list[list[float]]
    labels: list[str]
    parameters: Parameters


class Answer(BaseModel):
    candidates: list[list[int]]
    squared_norms: list[float]
    accepted: bool
    position: list[float]
    position_covariance: list[list[float]]


@app.post("/fix")
async def fix(problem: Problem) -> Answer:  # Not in the thread pool, which would be slower.
    floats, covariance = np.array(problem.ambiguities), np.array(problem.covariance)
    solver, given = Rtklib(floats, covariance), problem.parameters
    if solver() != 0:
        solver.integers[:], solver.norms[:] = 0, 1
    cross = np.array(given.cross_covariance)
    gain = np.linalg.solve(covariance, cross.T).T
    return Answer(
        candidates=solver.integers.round().astype(int).tolist(),
        squared_norms=solver.norms.tolist(),
        accepted=solver.norms[1] >= 3 * solver.norms[0],
        position=(given.values - gain @ (floats - solver.integers[0])).tolist(),
        position_covariance=(given.covariance - gain @ cross.T).tolist(),
    )
