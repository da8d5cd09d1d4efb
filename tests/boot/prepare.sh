#!/bin/sh
# Puts the checkout's wheel into a Debian 12 system, which is downloaded once into FOLDER/ARCH.
#   amd64  a bootable disk, FOLDER/disk.img, with bci installed in /opt/bci as the manual says
#   arm64  FOLDER/sysroot-arm64, in which qemu-aarch64 can run bci from its aarch64 wheels
set -eu
arch=$1 folder=$2 pip=$3
root=$folder/$arch wheels=$folder/wheels-$arch
sudo=$([ "$(id -u)" = 0 ] || echo sudo)

debian() {
    [ -e "$root.done" ] && return
    $sudo rm -rf "$root"
    $sudo debootstrap --variant=minbase --arch="$arch" "$@" bookworm "$root" >"$folder/$arch.log"
    touch "$root.done"
}

# Debian 12 has Python 3.11 and glibc 2.36, and pip takes only the platform tags that it is given.
fetch_wheels() {
    target="--python-version 3.11 --only-binary :all: --platform manylinux2014_$1"
    for minor in $(seq 17 36); do target="$target --platform manylinux_2_${minor}_$1"; done
    rm -f "$wheels"/bci_daemon-*
    $pip wheel --quiet --no-deps --no-build-isolation --wheel-dir "$wheels" .
    set -- --quiet $target --constraint requirements.lock --dest "$wheels" "$wheels"/bci_daemon-*
    $pip download --no-index --find-links "$wheels" "$@" 2>/dev/null || $pip download "$@"
}

mkdir -p "$folder"
if [ "$arch" = amd64 ]; then
    debian --include=systemd,systemd-sysv,udev,dbus,kmod,procps,sudo,python3-venv,linux-image-amd64
    fetch_wheels x86_64
    $sudo rm -rf "$root/wheels" "$root/srv/tests"
    $sudo mkdir -p "$root/wheels" "$root/srv/tests/support"
    $sudo cp "$wheels"/*.whl requirements.lock "$root/wheels"
    $sudo cp tests/boot/guest.py "$root/srv"
    $sudo cp tests/support/emulator.py tests/support/unicorn.py "$root/srv/tests/support"
    $sudo cp tests/boot/guest.service "$root/etc/systemd/system"
    $sudo chroot "$root" /usr/bin/env -i PATH=/usr/bin:/usr/sbin sh -ec '
        [ -d /opt/bci ] || python3 -m venv /opt/bci
        /opt/bci/bin/pip uninstall --quiet --yes bci-daemon
        /opt/bci/bin/pip install --quiet --no-index --find-links /wheels \
            --constraint /wheels/requirements.lock bci-daemon
        rm -rf /wheels /var/cache/apt/archives/*.deb
        echo bci >/etc/hostname
        echo 127.0.0.1 localhost bci >/etc/hosts
        systemctl --quiet enable guest.service'
    rm -f "$folder/disk.img"
    truncate --size 4G "$folder/disk.img"
    $sudo mke2fs -q -t ext4 -d "$root" "$folder/disk.img"
    $sudo cat "$root"/boot/vmlinuz-* >"$folder/kernel"
    $sudo cat "$root"/boot/initrd.img-* >"$folder/initrd"
else
    debian --download-only --include=python3,libstdc++6
    sysroot=$folder/sysroot-arm64
    rm -rf "$sysroot"
    mkdir -p "$sysroot/proc"
    for package in "$root"/var/cache/apt/archives/*.deb; do
        dpkg-deb --extract "$package" "$sysroot"
    done
    # ONNX Runtime crashes on the host's description of the processor. This is a Pi 4's.
    for core in $(seq 0 $(($(nproc --all) - 1))); do
        printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm crc32 cpuid\n' "$core"
        printf 'CPU implementer\t: 0x41\nCPU architecture: 8\nCPU part\t: 0xd08\n\n'
    done >"$sysroot/proc/cpuinfo"
    fetch_wheels aarch64
    $pip install --quiet $target --no-index --find-links "$wheels" --no-compile \
        --constraint requirements.lock --target "$sysroot/packages" bci-daemon
fi
