def summary_text(findings):
    import pandas as pd

    return pd.DataFrame(findings.summary).to_string()
