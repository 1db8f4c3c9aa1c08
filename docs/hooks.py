"""Put the page about the data sets, which lies beside them, into the site."""

from pathlib import Path

from mkdocs.structure.files import File


def on_files(files, config):
    source = Path(config.config_file_path).parent / "data" / "README.md"
    files.append(File.generated(config, "data.md", abs_src_path=str(source)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../data/README.md", "](data.md")
