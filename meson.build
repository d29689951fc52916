project(
  'erpfast',
  'c',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)

# Meson has no patterns for what to leave out, so Python lists the folders of compiled bytecode.
list_caches = '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
print(*(folder.relative_to(root).as_posix() for folder in root.rglob("__pycache__")))
'''
package = meson.current_source_dir() / 'src/erpfast'
caches = run_command(py, '-c', list_caches, package, check: true).stdout().split()

install_subdir(
  'src/erpfast',
  install_dir: py.get_install_dir(),
  exclude_directories: caches,
  install_tag: 'python-runtime',
)
subdir('src/_kernels')
