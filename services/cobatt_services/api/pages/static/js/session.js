// Where the token is kept: in this tab, or on this device if its holder asks.

const KEY = "cobatt-token";

export const storedToken = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function keepToken(token, onDevice) {
  (onDevice ? localStorage : sessionStorage).setItem(KEY, token);
}

/** `reason` is shown on the sign-in form. */
export function signOut(reason = "") {
  (sessionStorage.getItem(KEY) ? sessionStorage : localStorage).removeItem(KEY);
  dispatchEvent(new CustomEvent("signout", { detail: reason }));
}
