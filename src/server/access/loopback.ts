const loopbackHost =
  /^(?:(?:::ffff:)?127(?:\.\d{1,3}){3}|(?:[a-z0-9-]+\.)*localhost\.?|\[::1\])(?::\d+)?$|^::1$/i;

/** Whether an address, a name or a Host header can only mean this machine. */
export function isLoopback(host: string): boolean {
  return loopbackHost.test(host);
}
