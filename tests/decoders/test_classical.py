import pytest
from numpy.testing import assert_allclose
from pyriemann.classification import MDM as PeerMDM
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from spdlearn.decoders import CSPLDA, MDM, TangentLR
from tests.trials import make_arrays


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("ours", "steps"),
    [
        (MDM(), [PeerMDM()]),
        (CSPLDA(n_components=4), [CSP(4), LinearDiscriminantAnalysis()]),
        (TangentLR(), [TangentSpace(), LogisticRegression(tol=1e-8)]),
    ],
)
def test_baselines_are_pyriemanns_usual_pipelines(ours, steps, n_classes):
    X, y = make_arrays(60, n_classes=n_classes, contrast=1.2)
    peer = make_pipeline(Covariances("oas", assume_centered=True), *steps).fit(X[:40], y[:40])
    # For three classes, CSP iterates to a loose tolerance from a start that differs in ours.
    assert_allclose(ours.fit(X[:40], y[:40]).predict_proba(X), peer.predict_proba(X), atol=5e-3)
