"""What `init`, `login` and `logout` share: the questions, and the account that the answers make."""
