from surveywave.cli import main

main()
