"""The obvious service: FastAPI with Pydantic list fields, in front of RTKLIB."""

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

from benchmarks.peers import Rtklib

app = FastAPI()


class Problem(BaseModel):
    ambiguities: list[float]
    covariance: list[list[float]]


class Answer(BaseModel):
    candidates: list[list[int]]
    squared_norms: list[float]


@app.post("/fix")
async def fix(problem: Problem) -> Answer:  # Not in the thread pool, which would be slower.
    solver = Rtklib(np.array(problem.ambiguities), np.array(problem.covariance))
    solver()
    return Answer(
        candidates=solver.integers.round().astype(int).tolist(), squared_norms=solver.norms.tolist()
    )
