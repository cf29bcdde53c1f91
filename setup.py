from glob import glob

from setuptools import find_packages, setup

PACKAGE = "cmax_ros"
BAGS = ["rosbags>=0.11.9"]
HDF5 = ["h5py>=3.6", "hdf5plugin>=4"]
AEDAT = ["aedat>=2.3"]

setup(
    name=PACKAGE,
    version="0.2.0",
    description="Contrast maximization for event cameras: rotation, planar motion, flow and depth",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.py")),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "numba>=0.59",
        "coverage>=7.6.1",  # Not used, but Numba fails to import beside an older one.
        "matplotlib>=3.5",
        "pillow",
        "PyYAML",
        "tqdm",
    ],
    extras_require={
        "bags": BAGS,
        "hdf5": HDF5,
        "aedat": AEDAT,
        "formats": BAGS + HDF5 + AEDAT,
        "ros": ["ros-rclpy[fastrtps]==9.1.2", "ros-common-interfaces"],
        "test": ["pytest"],
        "dev": ["pytest", "pytest-xdist", "ruff", "mypy", "types-PyYAML", "types-tqdm"],
    },
    zip_safe=False,
    entry_points={
        "console_scripts": [
            "cmax = cmax_ros.cli.main:script",
            "cmax_node = cmax_ros.nodes.main:combined",
            "cmax_windows = cmax_ros.nodes.main:windows",
            "cmax_estimator = cmax_ros.nodes.main:estimator",
            "cmax_mapper = cmax_ros.nodes.main:mapper",
        ]
    },
)
