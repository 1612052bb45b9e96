# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Proofs of the queue, each with a cover and a broken variant. test/formal/queue.py states the properties."""

import pytest
from migen import Cat, ResetSignal

from litex_conflation.common import Config
from litex_conflation.queue import cam, mac
from litex_conflation.queue.chain import ChainStage
from litex_conflation.queue.segment import Segment
from litex_conflation.queue.stage import Shape
from test.formal.queue import CAMProof, QueueProof
from test.formal.runner import induct, run
from test.helpers.queue import gate_with_the_wrong_hit

pytestmark = pytest.mark.full # It needs Yosys.

CHAIN_KINDS = ["fabric", "dsp48e2", "mac"]


def tiny(queue):
    return QueueProof(Config(queue=queue, schedule="0-3", key_width=2))


@pytest.mark.parametrize("fields", [
    {"queue": "fabric",  "schedule": "0-2-6", "fanout": 2},
    {"queue": "dsp48e2", "schedule": "0-2-6", "segment": 3, "fanout": 2}, # With a link and an A:B cascade.
    {"queue": "mac",     "schedule": "0-1-5", "fanout": 2},
    {"queue": "dsp48e2", "schedule": "0-2-6", "segment": 1}, # Links without a register.
    {"queue": "dsp48e1", "schedule": "0-2-8", "segment": 4, "ab_cascade": 3, "dsp_budget": 7},
    {"queue": "fabric",  "schedule": "0-1-3-6"},
    {"queue": "dsp48e2", "schedule": "0-3", "weight_width": 2},
    {"queue": "mac",     "schedule": "0-2-8", "segment": 3},
    {"queue": "mac",     "schedule": "0-1-7", "segment": 3},
    {"queue": "mac",     "schedule": "0-3-8", "dsp_budget": 7},
    {"queue": "mac",     "schedule": "0-3", "weight_width": 2},
], ids=lambda fields: "-".join(map(str, fields.values())))
def test_holds_for_ever(fields, tmp_path):
    result = induct(QueueProof(Config(key_width=2, **fields)), tmp_path)
    assert result.status == "PASS", result


def test_mac_holds_with_a_lane_and_a_key_bit_beside_the_chain(monkeypatch, tmp_path):
    monkeypatch.setattr(mac, "FACTOR_WIDTH", 3) # Real widths would take the solver too long.
    proof   = QueueProof(Config(queue="mac", schedule="0-3", key_width=4))
    segment = proof.queue.stages[0].segments[0]
    assert (segment.lanes, segment.key_width) == (("master",), 3)
    result = induct(proof, tmp_path)
    assert result.status == "PASS", result


@pytest.mark.parametrize("queue", CHAIN_KINDS)
def test_each_property_is_put_to_work(queue, tmp_path):
    result = run(tiny(queue), tmp_path, mode="cover", depth=30)
    assert result.status == "PASS", result

# Broken variants ----------------------------------------------------------------------------------

def forget_the_last_addition(monkeypatch):
    add = Segment._sum
    monkeypatch.setattr(Segment, "_sum", lambda self, matcher, lane:
        getattr(self.slots[matcher], lane) if matcher == len(self.slots) - 1 else add(self, matcher, lane))


def ignore_the_last_hit(monkeypatch):
    build = ChainStage.__init__

    def broken(self, *args, **kwargs):
        build(self, *args, **kwargs)
        self.comb += self.segments[0].drop.eq(Cat(self.segments[0].hits[:-1]) != 0)
    monkeypatch.setattr(ChainStage, "__init__", broken)


def size_lanes_for_one_merge_less(monkeypatch):
    slot = Shape.slot
    monkeypatch.setattr(Shape, "slot", lambda self, name, matchers=0: slot(self, name, min(matchers, 2)))


FAULTS = {
    "conservation": forget_the_last_addition,
    "gap":          ignore_the_last_hit,
    "no_overflow":  size_lanes_for_one_merge_less,
}


@pytest.mark.parametrize("queue", CHAIN_KINDS)
@pytest.mark.parametrize("name", FAULTS)
def test_each_property_alone_catches_its_fault(name, queue, monkeypatch, tmp_path):
    FAULTS[name](monkeypatch)
    proof = tiny(queue)
    sink  = proof.queue.sink
    # Without the lemmas the search is slow, so it is narrowed.
    proof.assume("steady", sink.valid & ~sink.shadow & (sink.key == 0) & proof.queue.source.ready & ~ResetSignal())
    result = run(proof, tmp_path, mode="bmc", depth=25, only=name)
    assert (result.status, result.failed) == ("FAIL", {name}), result


def test_the_induction_step_fails_for_a_broken_queue(monkeypatch, tmp_path):
    forget_the_last_addition(monkeypatch)
    result = induct(tiny("dsp48e2"), tmp_path)
    assert result.status == "UNKNOWN" and "output" in result.failed, result


def test_a_multiplier_with_the_wrong_hit_is_caught(monkeypatch, tmp_path):
    gate_with_the_wrong_hit(monkeypatch)
    result = induct(tiny("mac"), tmp_path/"step")
    assert result.status == "UNKNOWN" and "words" in result.failed, result

    # A failed step might only mean that a lemma is too weak. A trace from reset shows that weight is lost.
    proof = tiny("mac")
    sink  = proof.queue.sink
    proof.assume("steady", ~sink.shadow & (sink.key == 0) & proof.queue.source.ready & ~ResetSignal())
    result = run(proof, tmp_path/"trace", mode="bmc", depth=25, only="conservation")
    assert (result.status, result.failed) == ("FAIL", {"conservation"}), result

# CAM: bounded only --------------------------------------------------------------------------------

CAM_DEPTH = 36


@pytest.fixture
def cam_shape(monkeypatch):
    """Two slices, and a ring so short that it goes round within the bound."""
    monkeypatch.setattr(cam, "GROUP",       2)
    monkeypatch.setattr(cam, "SLICE_WIDTH", 1)
    return Shape(key_width=2, gap_in=1, gap_out=3, most_in=1)


def test_cam_holds_within_a_bound(cam_shape, tmp_path):
    result = run(CAMProof(cam_shape), tmp_path, mode="bmc", depth=CAM_DEPTH)
    assert result.status == "PASS", result


def test_cam_merges_within_the_bound(cam_shape, tmp_path):
    result = run(CAMProof(cam_shape), tmp_path, mode="cover", depth=CAM_DEPTH)
    assert result.status == "PASS", result


def test_cam_that_clears_no_tags_is_caught(cam_shape, tmp_path):
    proof = CAMProof(cam_shape)
    proof.stage.comb += proof.stage.tags.old_key.eq(0)
    result = run(proof, tmp_path, mode="bmc", depth=CAM_DEPTH, only="output")
    assert (result.status, result.failed) == ("FAIL", {"output"}), result
