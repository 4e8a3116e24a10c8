"""The methods of `Results`, in groups by purpose."""
