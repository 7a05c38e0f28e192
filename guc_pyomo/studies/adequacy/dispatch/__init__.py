"""The `dispatch` level of detail: each period is dispatched in turn, to shed as little load as it can."""
