"""Egret's JSON, which Prescient writes too."""

from guc_pyomo.interop.egret.system import SLACKS, fill_from_egret, is_egret

__all__ = ["SLACKS", "fill_from_egret", "is_egret"]
