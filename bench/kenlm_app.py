"""The obvious alternative to gramserve: KenLM in an `async` FastAPI route, on the same uvicorn."""

import argparse

import kenlm
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel


class Sentences(BaseModel):
    sentences: list[str]


class Logprobs(BaseModel):
    log10_probs: list[float]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("model")
    parser.add_argument("--port", type=int, required=True)
    arguments = parser.parse_args()
    model, app = kenlm.Model(arguments.model), FastAPI()

    @app.post("/v1/logprob")
    async def logprob(body: Sentences) -> Logprobs:
        return Logprobs(log10_probs=[model.score(sentence) for sentence in body.sentences])

    @app.get("/readyz")
    async def ready() -> str:
        return "ready"

    uvicorn.run(app, port=arguments.port, loop="uvloop", http="httptools", access_log=False)


if __name__ == "__main__":
    main()
