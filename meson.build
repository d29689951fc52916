project(
  'erpfast',
  'c',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/erpfast',
  install_dir: py.get_install_dir(),
  exclude_directories: [
    '__pycache__',
    '_averages/__pycache__',
    '_cli/__pycache__',
    '_denoisers/__pycache__',
    '_study/__pycache__',
    '_study/reading/__pycache__',
  ],
  install_tag: 'python-runtime',
)
subdir('src/_kernels')
