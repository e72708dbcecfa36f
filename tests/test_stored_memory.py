"""Memory that a release wrote still opens, and still helps. Version 1 is from dc10c79."""

import json
from pathlib import Path

import numpy as np

import ambifix


def test_double_differences_and_a_plain_label():
    stored = (
        "AQAAAAAAAAAAAAAAAAAAAPz_fz8AAAA_MG9oP9krZMDPGd0-f4a8PSlZdMAz884-qZQRIQAAAAAAAAAA"
        "AAAAAAAAAACaCII0_gNzrgAAAAAAAAAAAAAUwKabRLuaCII0dct6BAAAAAAAAAAAAAAIQG8SAzuaCII0"
        "Rryl5AAAAAAAAAAAAAAAAG8Sg7qaCII07XdcFgQAAAAAAAAAAAAAAAAAAACaCII0AAAAAAQAAAAAAAAA"
        "AAAcwG8SA7uaCII0qbmusw=="
    )
    doubtful = {"ambiguities": [5.25, -2.85, -0.2, 7.2], "covariance": np.eye(4) / 50}
    labels = ["G01-G05:f1", "G01-G07:f1", "G01-G09:f1", "other"]
    assert not ambifix.validate(**doubtful).accepted
    answer = ambifix.validate(**doubtful, labels=labels, memory=stored, time_s=1)
    assert (answer.ambiguities.tolist(), answer.warnings) == ([5, -3, 0, 7], ())


def test_groups():
    stored = (
        "AQAAAAAAAAAAAAAAAAAAAH3_fz8AAAA_9VpbP2DyPcB9qSM_KpQSPutvK8Dpigs_hJTabwAAAAAAAAAA"
        "AAAAAAAAAAC-VgM30wO44AAAAAAAAAAAAAAUwG8Sg7q-VgM3D1zTxQAAAAAAAAAAAAAgwArXo7u-VgM3"
        "PCsMJQAAAAAAAAAAAAAAQKabRLu-VgM3qU_vJQ=="
    )
    doubtful = {"ambiguities": [0.3, 5.5, -2.55, 7.15], "covariance": np.eye(4) / 100 + 9}
    doubtful |= {"labels": ["G01:f1", "G05:f1", "G07:f1", "G09:f1"], "groups": ["G"] * 4}
    assert not ambifix.validate(**doubtful).accepted
    answer = ambifix.validate(**doubtful, memory=stored, time_s=1)
    assert (answer.accepted, answer.warnings) == (True, ())
    assert (answer.combinations @ [0, 5, -3, 7] == answer.values).all()


def test_what_it_had_learned_of_the_errors():
    """Forty epochs were as good as their covariance. The integers are new, so none is held."""
    stored = (
        "AQAAAAAAAAAAAAAAAIBDQGG6HUJhb3Q_P3x-P5gVQb5WBBc-leDBOzMVYb-zMuk-jwuEEQAAAAAAAAAA"
        "AAAAAAAAAAD-B7I3AAAAAAAAAAAAAAAAAAAYwFd78Tz-B7I3NVqNiAAAAAAAAAAAAAAUwE8GTT3-B7I3"
        "o2qK_wAAAAAAAAAAAADwP38VF7z-B7I3_t6Hag=="
    )
    request = {"ambiguities": [40.02, 50.01, 59.98], "covariance": np.eye(3) * 0.02**2}
    helped = ambifix.validate(**request, labels=["a", "b", "c"], memory=stored, time_s=40)
    assert 1 - helped.probability < 0.2 * (1 - ambifix.validate(**request).probability)


def test_version_2_from_1a92da0():
    stored = (
        "AgAAAAAAAAAAAAAAAAAAQE5EyFjNgcY-eflBv7Fsrj-7LWBmxo3VPwAAAAAAAPA_yOuYu_r__z9YD31u"
        "TvHTPwAAAAAAAAAAoW5ukCFR1j8BghQBkL3VP0n4GIhQTe4_6rx0NVpPoT8VffeROreTP4ALEXcQpYg_"
        "djYVr4-GTj-QTZYG0sCIP3XLegQBAAEAAAAAAAAACMCGrZUQpg0IwFRVvZzseTE_qZQRIQEAAQAAAAAA"
        "AAAAAAAAAAAAAAAAVFW9nOx5MT_-A3OuAQABAAAAAAAAABRA9L3xgdr8E0BUVb2c7HkxP0a8peQBAAEA"
        "AAAAAAAAHEAyPw4HWfgbQFZVvZzseTE_7UFqZw=="
    )
    doubtful = {"ambiguities": [0.3, 5.5, -2.55, 7.15], "covariance": np.eye(4) / 100 + 9}
    doubtful |= {"labels": ["G01:f1", "G05:f1", "G07:f1", "G09:f1"], "groups": ["G"] * 4}
    answer = ambifix.validate(**doubtful, memory=stored, time_s=3)
    assert answer.accepted
    assert answer.warnings == ()
    assert (answer.combinations @ [0, 5, -3, 7] == answer.values).all()


def test_version_3_with_a_filter():
    stored = (
        "AwAAAAAAAAAAAAAAAAAAAAAAAAAAAPA_sC40g5nqZz8AAAAAAAAAAAAAAAAAAAAA8Vvdg5b25z_________v"
        "PwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAMUqXdHeg-w_yUmTwt_Huj8NATYom5JxP18qF6R2ycdAbQAMUsCC"
        "x0DDIAcsigZqQCWuHL8AAAAAqI_TUe7_7z-oj9NR7v_vP0tITGFOXOU_0ORkXiIPtD8g7ZlqklFqPwIAAAAA"
        "AAAAqZQRIQEAAAAAAAAAAAAAAHTvQxww6xLAAD6co7oHOUD-A3OuAQAAAAAAAAAAAAAAAAAAAAAAAAAAPpyj"
        "ugc5QAAAAAAAAAAAAAAAAAAAAACamZnZ_7pOQWZmZmaWvRJBAAAAwCzEUkGamZnZ-rpOQWZmZmaWvRJBAAAA"
        "wCzEUkEBAAAAAAAAAAAAAAAAAAAAAgAAAAAAAAACAAAAAAAAAAAAAAAAAPA_AAAAAAAA8D8AAAAAAADwPwAA"
        "AAAAAAAAAQAAAAAAAABoEKwBnnQMBAAAAAAAAAAAAAAAAAAA8D8AAAAAAAAAAD-Hzo6HsGEDAQAAAAAAAAAA"
        "AAAAAAAAQJqZmZmZmbk_VLQ3Y5yUqb8AXCs4KFKVP-TYkLJjkLE_fonjYd8RFkB5vBO_h34kQGAd8LFoin8-"
        "DJGqjej4g77CBEaiK1oAv8pQG0iLtQQ_f37-QG6L874C0QyhjsD4Po1-wjVD7Au9R6I3cGH9DD1JhOHlYfVQ"
        "PQAAAAAAiMNAAAAAAACIw0AAAAAAAIjDQIJR5CMNRdhAglHkIw1F2EAAAAAAAADwPwAAAAAAAPA_AAAAAAAA"
        "8D8AAAAAAADwPwAAAAAAAPA_AAAAAAAA8D_j6DYsabfcPUMuZzlV0N092i8zFZQ5cT6R6acAQAAAPyK1cgBA"
        "AAA_qyFb-Nn__z4XZImydf__PndN5loiAAA_F5xOcxAAAD_9U2zyt2_1PZ3GNm6W1_U9L8ZhTiiaQD7UG5K_"
        "W-dLQIls8WvIhj1ADiwX7N-rP0CdcgpzgNomQGkSMmHH8SZAk2C85a0ZV0AzafM9bAk8wEtxnKzGxBDAHDEH"
        "LMneEMB48WtSFvfwP4djQUu39ARATQbD59AQA8D1R-f170JbQG-JI-3vQltAJ7oXu_n4lT8AAAAAmP_rAML_"
        "jQAAAAAAAAAAAAAARACE_ygAtv8AAAAAAAAAAAAAWUL6q6Ynys0AAAAA_P_-_wIAAAAAAAAAAAAAAAAAAABV"
        "Qv-rAAAAAAAAAACu_1QAGfx3becyAAAAAAAAAAAyAM3_XQIQUgAAAAAAAAAAjf91AIr6dG33MvPndR4AAAAA"
        "AwD_UZs3lLkAAP__-v-Maeo-AAAAAAUAXz8BAP__7__-fwEA-P_-fwgAy3-jta1J"
    )
    epoch = {
        "rover_position": [4027903.7, 307045.6, 4919475.0],
        "base_position": [4027893.7, 307045.6, 4919475.0],
        "labels": ["G01:f1", "G05:f1"],
        "phases": [1.0, 2.0],
        "codes": [0.0, 0.1],
        "wavelengths": [0.1903, 0.1903],
        "azimuths": [10, 200],
        "elevations": [70, 40],
    }
    answer = ambifix.track(**epoch, time_s=1, memory=stored)
    assert [each.code for each in answer.warnings if each.code.startswith("memory")] == []
    assert answer.memory != ambifix.track(**epoch, time_s=1).memory


def test_a_rover_of_version_3_goes_on_as_it_did_in_9c531fc():
    """The file has a static rover's memory, its next epoch, and that release's answer to it."""
    stored = json.loads((Path(__file__).parent / "support/memory_3.json").read_text())
    answer = ambifix.track(**stored["next_request"], static=True, memory=stored["memory"])
    alone = ambifix.track(**stored["next_request"], static=True)
    assert (answer.estimate.status, answer.warnings, answer.suspects) == ("fixed", (), ())
    assert np.abs(answer.estimate.values - stored["next_position"]).max() < 0.001
    assert 1 - answer.probability < 0.1 * (1 - alone.probability)
