import sys

import pytest

from bci_daemon.errors import UserError
from bci_daemon.training.methods.registry import check_name, default_names, is_network, make_method
from bci_daemon.vocabulary import Paradigm
from tests.support.planted import make_task


def test_options_follow_the_name_in_any_case():
    method = make_method(" Features:CSP + wavelets+csp:Forest", make_task(), seed=7)
    assert (method.kinds, method.classifier, method.seed) == (("csp", "wavelets"), "forest", 7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("csp_lda", "Did you mean csp-lda?"),
        ("", "Choose from riemann"),
        ("features:wavelet", "Did you mean wavelets?"),
        ("features:forrest", "Did you mean forest?"),
        ("features:csp:forrest", "Did you mean forest?"),
        ("features:forest:csp", "then one classifier"),
        ("csp-lda:hilbert", "Choose from envelope"),
        ("eegnet:wide", "takes no options"),
    ],
)
def test_a_wrong_name_gets_a_cure(name, message):
    with pytest.raises(UserError) as refusal:
        check_name(name)
    assert message in str(refusal.value)


def test_without_pytorch_only_networks_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    check_name("csp-lda")
    with pytest.raises(UserError, match=r"needs PyTorch.*pip install.*\[deep\]"):
        make_method("transformer-bigru", make_task())


@pytest.mark.parametrize("paradigm", Paradigm)
def test_the_defaults_need_no_extra(paradigm):
    assert default_names(paradigm)
    assert not any(map(is_network, default_names(paradigm)))
