"""The input attributes of PyPSA that the reader does not translate. The manual's table is made from these."""

REFUSED: dict[str, tuple[float, str]] = {
    "maintainable": (False, "the scheduling of maintenance"),
    "delay": (0, "a delay"),
    "marginal_cost_storage": (0, "a cost of stored energy"),
}
"""For each attribute: the only value that is taken, and what any other stands for."""

NO_EFFECT = {
    "They count only for an extendable asset whose capacity is still to be chosen": (
        "capital_cost overnight_cost discount_rate fom_cost lifetime e_nom_mod"
    ),
    "They serve investment periods, or the expansion of lines": (
        "build_year terrain_factor max_growth max_relative_growth s_nom_mod "
        "e_initial_per_period e_cyclic_per_period "
        "state_of_charge_initial_per_period cyclic_state_of_charge_per_period"
    ),
    "Only an AC dispatch reads them": "control q_set v_mag_pu_min v_mag_pu_max v_ang_min b",
    "An AC dispatch chooses the voltages itself": "v_mag_pu_set",
    "They are labels, or serve maps and clustering": (
        "name unit location color nice_name weight geometry component idx"
    ),
    "They belong to something that is refused": (
        "maintenance_duration maintenance_pu maintenance_events cyclic_delay"
    ),
}
"""The attributes that cannot change a dispatch, under the reason why."""
