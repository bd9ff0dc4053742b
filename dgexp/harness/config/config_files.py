"""A user's config files, as their editor saved them."""

import io
import os
import re
from pathlib import Path

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from dgexp.files import read_text


class TextSource(FileConfigSource):
    """Hydra's own reader takes UTF-8 alone, and misses the `@package` line after a byte order mark."""

    @staticmethod
    def scheme() -> str:
        return "text"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            return super().load_config(config_path)
        file = io.StringIO(text := read_text(path, os.path.relpath(path)), newline=None)
        file.name = os.path.relpath(path)  # for YAML's messages
        header = self._get_header_dict("\n".join(re.findall(r"(?m)^\s*#\s*@package\b.*", text)[:1]))
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", OmegaConf.load(file), header)
