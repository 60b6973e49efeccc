import pkgutil

import pytest

from socmc import analysis, report


@pytest.mark.parametrize("package", [analysis, report])
def test_no_module_can_replace_a_public_function_of_its_package(package):
    """Importing a module sets the package's attribute of that name."""
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert modules and modules.isdisjoint(package.__all__)
