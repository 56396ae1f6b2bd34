import { generateKeyPairSync, sign } from 'node:crypto';

/** One element of DER. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const list = (...parts) => der(0x30, ...parts);
const id = (hex) => der(6, Buffer.from(hex, 'hex'));

/** A certificate for 127.0.0.1, made anew so that no key is in the repository and Node alone will do. */
export function selfSigned() {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const ecdsaWithSha256 = list(id('2a8648ce3d040302'));
  const name = list(der(0x31, list(id('550403'), der(12, 'loopback'))));
  const altName = list(id('551d11'), der(4, list(der(0x87, [127, 0, 0, 1]))));
  const signed = list(
    der(0xa0, der(2, [2])),
    der(2, [1]),
    ecdsaWithSha256,
    name,
    list(der(23, '200101000000Z'), der(24, '20990101000000Z')),
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, list(altName)),
  );
  const whole = list(signed, ecdsaWithSha256, der(3, [0], sign('sha256', signed, privateKey)));
  const lines = whole
    .toString('base64')
    .match(/.{1,64}/g)
    .join('\n');
  return {
    cert: `-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n`,
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}
