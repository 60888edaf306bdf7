"""The alerts that stand, in the form in which a run tells of them."""

from ...accounts import Alert, Results


def alerts(results: Results) -> list[Alert]:
    return [
        Alert(each["id"], each["kind"], each["pulsars"], each["sentence"], each["remedy"], each)
        for each in results.attributes["alerts"]
    ]
