from msm_cli.cli.main import main

main()
