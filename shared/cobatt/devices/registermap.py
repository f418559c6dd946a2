"""A device described as data."""

from cobatt.fields import Written

PROFILE_NAMES = ("sunspec", "victron", "solaredge", "sma", "sungrow", "huawei", "sdm630", "sdm120")


class RegisterMap(Written):
    name: str
