"""`make test` takes a sample of each long sweep, to stay quick. `make test-all` takes all but a few whole.

With ALL_TESTS=2, those few are whole too.
"""

import gc
import os
from collections import defaultdict
from math import ceil

SWEEPS = {
    "test_an_edited_model_is_decomposed_with_its_edit_and_gets_the_schedule",
    "test_no_method_proves_too_much_with_every_feature_mixed",
    "test_an_edit_to_a_subproblem_gives_the_optimum_of_the_same_edit_to_the_whole_model",
    "test_every_maximiser_gives_a_valid_bound_on_thesis70",
    "test_each_of_the_thesis_choices_ends_near_the_optimum",
    "test_neither_the_currency_nor_the_order_of_units_changes_the_result",
    "test_the_optimum_is_pypsas",
    "test_a_folder_is_the_same_case_however_it_was_saved",
    "test_an_edit_may_cover_one_scenario_or_all",
    "test_benders_cuts_alone_close_the_gap",
    "test_a_model_that_serves_many_dispatches_agrees_with_a_model_for_each",
    "test_prices_of_a_linear_study_are_pypsas",
    "test_prices_under_a_cvar_are_each_scenarios_own",
    "test_each_edit_moves_the_optimum_to_where_a_plain_pyomo_solve_finds_it",
    "test_the_two_engines_give_the_same_iterates",
    "test_egrets_own_instances_give_their_recorded_optima",
    "test_a_unit_that_was_off_gains_no_freedom_from_an_outage",
    "test_what_outlasts_a_window_is_kept_for_the_dear_season",
    "test_a_store_gives_only_what_the_network_can_put_back",
    "test_each_period_of_an_added_cost_counts_once",
    "test_a_damaged_window_and_those_after_it_are_solved_again",
    "test_an_edit_of_a_pending_row_has_its_usual_effect",
    "test_a_solve_beside_a_busy_process_gives_the_same_schedule_and_history",
}
"""`make test` takes every fourth case of these. Of a test that has a seed, it takes the first few."""

SPARSE_SWEEPS = {
    "test_features_together_agree_with_the_reference",
    "test_an_edit_on_any_part_of_a_unit_agrees_with_a_plain_pyomo_solve",
    "test_an_edit_is_honoured_by_every_method",
    "test_an_edit_is_honoured_while_limits_come_in_lazily",
}
"""Of these it takes every ninth."""

SHARE = 0.1
SHARES = {
    "test_a_random_model_of_blocks_agrees_with_scip": 0.06,
    "test_a_random_egret_file_has_egrets_optimum_or_names_what_differs": 0.04,
    "test_a_random_pypsa_network_has_pypsas_optimum_or_names_what_differs": 0.05,
    "test_the_result_is_valid_keeps_the_commitment_and_sees_no_later_value": 0.02,
    "test_every_method_agrees_with_an_independent_extensive_form": 0.04,
    "test_edits_across_random_scenarios_agree_with_a_plain_pyomo_solve": 0.06,
    "test_every_method_agrees_with_the_optimum_and_the_accounts_balance": 0.04,
    "test_random_trips_give_a_valid_result_that_is_the_same_until_the_first_of_them": 0.05,
    "test_the_rest_of_an_optimal_schedule_is_optimal_after_any_period_and_a_simulation_is_valid": 0.05,
}
"""The share of its seeds that a test takes in `make test`, and the smaller shares of the slowest tests."""

HALVED = {
    "test_a_random_model_of_blocks_agrees_with_scip",
    "test_the_result_is_valid_keeps_the_commitment_and_sees_no_later_value",
    "test_edits_across_random_scenarios_agree_with_a_plain_pyomo_solve",
    "test_every_method_agrees_with_an_independent_extensive_form",
    "test_every_method_agrees_with_the_optimum_and_the_accounts_balance",
    "test_the_rest_of_an_optimal_schedule_is_optimal_after_any_period_and_a_simulation_is_valid",
    "test_a_study_has_pypsas_optimum_and_is_written_back",
    "test_a_sample_sheds_what_scip_does_or_more_where_foresight_would_help",
    "test_a_random_pypsa_network_has_pypsas_optimum_or_names_what_differs",
    "test_an_edit_with_structure_agrees_with_scip",
    "test_random_studies_with_negative_emissions_have_the_independent_optimum",
    "test_random_trips_give_a_valid_result_that_is_the_same_until_the_first_of_them",
    "test_the_built_model_has_that_optimum_too_and_takes_an_edit",
}
"""`make test-all` takes the first half of these."""

SLOW = (
    "test_sizes_under_a_cvar_agree_with_scip_and_with_the_case_that_has_them_built",
    "test_a_rough_sweep_has_valid_schedules_and_bounds",
    "test_a_redispatch_is_valid_and_costs_no_less_than_the_nodal_bound",
    "test_scigrid_with_no_markup_costs_what_pypsas_nodal_solve_does",
    "test_storage_hvdc_with_its_lines_fixed_gets_pypsas_sizes_and_cost",
    "test_rough_solves_are_valid_repeat_gain_from_offers_and_can_be_made_precise",
    *(
        f"test_a_notebook_runs_in_an_empty_folder_and_draws_its_figures[{n}"
        for n in (*range(2, 10), 11, 12, 13)
    ),
    *(
        f"test_no_phase_of_auto_proves_too_much_where_the_duality_gap_is_wide[{e}"
        for e in ("relax_one", "inject", "rent", "limit_energy")
    ),
    "test_a_solve_beside_a_busy_process_gives_the_same_schedule_and_history[mip",
    "test_a_study_has_pypsas_optimum_and_is_written_back",
    "test_a_first_short_solve_gives_a_schedule_and_leaves_the_compiled_dp_for_the_next",
    "test_the_search_beside_the_tree_gives_the_same_result_on_one_thread_as_on_two",
    "test_the_two_valleys_reach_a_proved_gap_on_the_exact_curves",
    "test_scenarios_stay_on_their_workers_and_survive_the_loss_of_one",
    "test_egrets_instances_with_every_service_come_near_their_optima_and_say_why_not_nearer",
    "test_cases_on_a_scheduler_survive_a_bad_case_and_a_killed_worker",
    "test_each_of_its_own_fixtures_is_solved_or_refused_by_name",
    "test_each_example_runs_to_its_optimum[assignment",
    "test_compare_takes_any_model_and_plots_by_iteration[2",
    "test_auto_prices_a_store_with_a_minimum_rate_and_branches_on_its_modes[1]",
    "test_an_edit_to_such_a_block_is_honoured_by_a_mip_in_place_of_its_solver",
    "test_a_horizon_too_long_to_model_in_full",
    "test_a_coordinator_of_ones_own_finds_the_dual_bound",
    "test_radar_and_mip_reach_the_optimum_with_such_a_store[radar-1]",
    "test_auto_prices_a_store_with_a_minimum_rate_and_branches_on_its_modes[2]",
    "test_auto_closes_a_wide_duality_gap_after_the_merit_orders_bound",
    "test_no_phase_of_auto_proves_too_much_where_the_duality_gap_is_wide[None",
    "test_a_gap_that_the_relaxed_curves_alone_leave",
    "test_a_study_with_every_feature_sheds_what_its_samples_valid_schedules_do",
    "test_an_adequacy_study_on_a_scheduler_has_the_answer_of_one_core",
    "test_the_command_resumes_after_a_kill",
    "test_a_slow_spare_unit_is_no_help_until_the_next_day",
    "test_a_day_that_starts_from_the_plan_counts_min_down_from_the_trip",
    "test_the_credit_restores_the_eue_and_the_sampled_one_is_within_its_error",
)


def pytest_collection_finish(session):
    """Spare the garbage collector a walk over the imported libraries in each full collection."""
    gc.freeze()


def sample(name, cases, level):
    """The cases of one test that run at this level of ALL_TESTS."""
    if level:
        return cases[: ceil(len(cases) / 2)] if level == 1 and name in HALVED else cases
    if name in SWEEPS | SPARSE_SWEEPS:
        cases = cases[:: 4 if name in SWEEPS else 9]
    elif "seed" in cases[0].fixturenames:
        cases = cases[: ceil(SHARES.get(name, SHARE) * len(cases))]
    return [case for case in cases if not case.name.startswith(SLOW)]


def pytest_collection_modifyitems(config, items):
    level = int(os.environ.get("ALL_TESTS") or 0)
    tests = defaultdict(list)
    for item in items:
        tests[item.path, item.originalname].append(item)
    kept = {item for (_, name), cases in tests.items() for item in sample(name, cases, level)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
