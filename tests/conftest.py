"""`make test` takes a sample of each long sweep, to stay quick. `make test-all` takes them whole."""

import gc
import os
from collections import defaultdict
from math import ceil

SWEEPS = {
    "test_an_edit_is_honoured_by_every_method",
    "test_an_edit_is_honoured_while_limits_come_in_lazily",
    "test_an_edited_model_is_decomposed_with_its_edit_and_gets_the_schedule",
    "test_no_method_proves_too_much_with_every_feature_mixed",
    "test_an_edit_on_any_part_of_a_unit_agrees_with_a_plain_pyomo_solve",
    "test_an_edit_to_a_subproblem_gives_the_optimum_of_the_same_edit_to_the_whole_model",
    "test_every_maximiser_gives_a_valid_bound_on_thesis70",
    "test_each_of_the_thesis_choices_ends_near_the_optimum",
    "test_neither_the_currency_nor_the_order_of_units_changes_the_result",
}
"""Besides every test that has a seed."""

SHARES = {
    "test_a_random_egret_file_has_egrets_optimum_or_names_what_differs": 0.08,
    "test_a_random_pypsa_network_has_pypsas_optimum_or_names_what_differs": 0.1,
    "test_the_result_is_valid_keeps_the_commitment_and_sees_no_later_value": 0.05,
    "test_every_method_agrees_with_an_independent_extensive_form": 0.12,
    "test_every_method_agrees_with_the_optimum_and_the_accounts_balance": 0.05,
    "test_random_trips_give_a_valid_result_that_is_the_same_until_the_first_of_them": 0.1,
    "test_with_a_true_forecast_and_a_whole_look_ahead_real_time_costs_what_the_plan_does": 0.1,
}
"""Of the seeds that the slowest tests take. The others take 15%."""

SLOW = (
    *(f"test_a_notebook_runs_in_an_empty_folder_and_draws_its_figures[{n}" for n in (3, 4, 5, 6, 7, 8, 9)),
    *(
        f"test_no_phase_of_auto_proves_too_much_where_the_duality_gap_is_wide[{e}"
        for e in ("relax_one", "inject", "rent", "limit_energy")
    ),
    "test_a_solve_beside_a_busy_process_gives_the_same_schedule_and_history[mip",
    "test_a_study_has_pypsas_optimum_and_is_written_back[1]",
    "test_a_horizon_too_long_to_model_in_full",
    "test_a_coordinator_of_ones_own_finds_the_dual_bound",
    "test_radar_and_mip_reach_the_optimum_with_such_a_store[radar-1]",
    "test_auto_prices_a_store_with_a_minimum_rate_and_branches_on_its_modes[2]",
    "test_auto_closes_a_wide_duality_gap_after_the_merit_orders_bound",
    "test_no_phase_of_auto_proves_too_much_where_the_duality_gap_is_wide[None",
    "test_a_gap_that_the_relaxed_curves_alone_leave",
)


def pytest_collection_finish(session):
    """Spare the garbage collector a walk over the imported libraries in each full collection."""
    gc.freeze()


def pytest_collection_modifyitems(config, items):
    if os.environ.get("ALL_TESTS"):
        return
    sweeps, left_out = defaultdict(list), set()
    for item in items:
        if item.originalname in SWEEPS or "seed" in item.fixturenames:
            sweeps[item.path, item.originalname].append(item)
    for (_, name), cases in sweeps.items():
        kept = cases[::4] if name in SWEEPS else cases[: max(2, ceil(SHARES.get(name, 0.15) * len(cases)))]
        left_out |= set(cases) - set(kept)
    left_out |= {item for item in items if item.name.startswith(SLOW)}
    config.hook.pytest_deselected(items=[item for item in items if item in left_out])
    items[:] = [item for item in items if item not in left_out]
