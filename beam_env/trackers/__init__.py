"""The belief: motion models, posterior, estimators and the error bound."""
