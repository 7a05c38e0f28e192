import guc_pyomo as guc


def test_the_example_of_format_2_puts_its_devices_to_use():
    case = guc.example("coast-and-city")
    result = guc.solve(case, gap=0.01)
    assert not case.warnings and result.status == "optimal"
    assert result.storage["discharge"].any() and result.links["flow"].any() and result.demands["power"].any()
