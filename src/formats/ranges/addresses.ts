const dottedQuad = /^(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})$/;
const wholeNumber = /^\d{1,39}$/;
const pastV4 = 2n ** 32n;

export function isDotted(text: string): boolean {
  return dottedQuad.test(text);
}

export function isWholeNumber(text: string): boolean {
  return wholeNumber.test(text);
}

/** The 32 bits of an IPv4 address, if the text is one. */
export function bitsOf(text: string): number | undefined {
  const octets = dottedQuad.exec(text)?.slice(1).map(Number);
  if (octets === undefined || octets.some((octet) => octet > 255)) return undefined;
  return octets.reduce((bits, octet) => bits * 256 + octet);
}

function onesBefore(hostBits: number): number | undefined {
  return (hostBits & (hostBits + 1)) === 0 ? Math.clz32(hostBits) : undefined;
}

/** The length of the prefix that a netmask such as 255.255.0.0 stands for, if the text is one. */
export function prefixOfMask(text: string): number | undefined {
  const bits = bitsOf(text);
  return bits === undefined ? undefined : onesBefore(~bits >>> 0);
}

/** The same for a router's wildcard mask, such as 0.0.255.255. */
export function prefixOfWildcard(text: string): number | undefined {
  const bits = text.startsWith('0.') ? bitsOf(text) : undefined;
  return bits === undefined ? undefined : onesBefore(bits);
}

/** Whether a whole number is too large for IPv4, which makes both ends of its range IPv6. */
export function isPastV4(text: string): boolean {
  return text.length > 9 && isWholeNumber(text) && BigInt(text) >= pastV4;
}

/** Spells the address that a whole number stands for. One that is too large is left for the structure to refuse. */
export function addressOfNumber(digits: string, isV6: boolean): string {
  if (!isV6) {
    const bits = Number(digits);
    return `${bits >>> 24}.${(bits >>> 16) & 255}.${(bits >>> 8) & 255}.${bits & 255}`;
  }
  return BigInt(digits)
    .toString(16)
    .padStart(32, '0')
    .replace(/.{4}(?!$)/g, '$&:');
}

/** Lists that are sorted as text pad every octet to three digits. Other leading zeros might mean octal. */
export function withoutPadding(address: string): string {
  return address.length === 15 && isDotted(address) ? address.replace(/\b0+(?=\d)/g, '') : address;
}

/** The CIDR block for `192.168.*.*`, if the text has that form. */
export function blockOfStars(text: string): string | undefined {
  const octets = /^(?:\d{1,3}\.)+(?:\*\.)*\*$/.test(text) ? text.split('.') : [];
  return octets.length === 4 ? `${text.replaceAll('*', '0')}/${octets.indexOf('*') * 8}` : undefined;
}
