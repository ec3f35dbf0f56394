import json
import math

import pytest

from mowd.payloads import Publication


def encoded(payload):
    return Publication(0.0, "mowd/paint/alert", "alert", None, payload).encode()


@pytest.mark.parametrize("text", ["plain", 'a "quote"\n', "Prüfstand", "half \ud83d", "NaN"])
def test_a_payload_goes_out_as_ascii_json(text):
    payload = {"message": text, "figures": [0.1 + 0.2, 1e-7, 3, None, True]}
    assert json.loads(encoded(payload).decode("ascii")) == payload


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, object()])
def test_a_payload_that_is_no_json_is_refused(value):
    with pytest.raises((ValueError, TypeError)):
        encoded({"duration_s": value})
