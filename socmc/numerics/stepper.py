"""The one form in which a scenario's parts move through time, so that any of the engine's loops can run any of them."""

from typing import Protocol, TypeVar

State = TypeVar("State")
Input = TypeVar("Input", contravariant=True)
Output = TypeVar("Output", covariant=True)
FrameInput = TypeVar("FrameInput", contravariant=True)
FrameOutput = TypeVar("FrameOutput", covariant=True)


class Stepper(Protocol[State, Input, Output, FrameInput, FrameOutput]):
    """Pure functions of one scenario. Each returns the next state and an output, as the body of `lax.scan` does."""

    def start(self) -> State:
        """The state before the first tick."""

    def step(self, state: State, now: Input, /) -> tuple[State, Output]:
        """Take one tick."""

    def begin_frame(self, state: State, now: FrameInput, /) -> tuple[State, FrameOutput]:
        """Do what happens between two frames of ticks. It is called only where scenarios have their own clock."""
