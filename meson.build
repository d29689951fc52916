project(
  'erpfast',
  'c',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)

# Meson has no patterns for what to leave out, so each folder's cache is named.
caches = ['__pycache__']
foreach folder : [
  '_averages', '_base', '_cli', '_denoisers', '_io', '_io/reading', '_study',
]
  caches += folder / '__pycache__'
endforeach

install_subdir(
  'src/erpfast',
  install_dir: py.get_install_dir(),
  exclude_directories: caches,
  install_tag: 'python-runtime',
)
subdir('src/_kernels')
