"""Declaring a command's options. It loads neither numpy nor numba, so `--help` is quick."""

from gramserve.building.flags import (
    Between,
    Checked,
    Option,
    as_flag,
    check_field,
    described,
    option,
    parse_size,
    same_option,
)
from gramserve.building.mixing.options import MixArguments
from gramserve.building.options import BuildArguments, Options
from gramserve.experiments.classifying.options import TrainingArguments
from gramserve.indexes.options import IndexArguments
from gramserve.tools.export_options import ExportArguments
