from bci_daemon.cli import main

main()
