import re
from collections import Counter

from tests.docs.diagnostic_codes import GROUPS, PAGE, codes_in, current_page


def test_the_page_lists_every_code():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "run `python -m tests.docs.diagnostic_codes`"


def test_each_name_is_kebab_case_and_has_one_meaning():
    names = Counter(code.name for code in {code for package in GROUPS for code in codes_in(package)})
    assert [name for name, count in names.items() if count > 1 or not re.fullmatch("[a-z]+(-[a-z0-9]+)*", name)] == []
