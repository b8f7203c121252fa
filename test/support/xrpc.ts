import { lexicons } from '@atproto/api'

const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')

/** A service token, as a PDS makes them. */
export async function serviceToken({ did, sign, alg = 'ES256K' }, claims, header = {}) {
  const signed = `${part({ typ: 'JWT', alg, ...header })}.${part({ iss: did, exp: Math.floor(Date.now() / 1000) + 60, ...claims })}`
  return `${signed}.${Buffer.from(await sign(Buffer.from(signed))).toString('base64url')}`
}

/** A sandbox account as a signer, with whatever key it has at the time. */
export function signerOf({ did, repo }) {
  return {
    did,
    alg: repo.key.multikey.startsWith('zQ3') ? 'ES256K' : 'ES256',
    sign: (bytes) => repo.key.sign(bytes),
  }
}

/** One call, whose answer is returned as it came, whatever its status. */
export async function callXrpc(
  origin,
  nsid,
  given = {},
  { signer = undefined, claims = {}, headers = {} } = {},
) {
  const url = new URL(`/xrpc/${nsid}`, origin)
  const isProcedure = lexicons.getDef(nsid)?.type === 'procedure'
  for (const [name, values] of Object.entries(isProcedure ? {} : given)) {
    for (const value of [values ?? []].flat()) url.searchParams.append(name, value)
  }
  const aud = `did:web:localhost%3A${url.port}`
  const response = await fetch(url, {
    ...(isProcedure && { method: 'POST', body: JSON.stringify(given) }),
    headers: {
      ...(isProcedure && { 'content-type': 'application/json' }),
      ...(signer && { authorization: `Bearer ${await serviceToken(signer, { aud, lxm: nsid, ...claims })}` }),
      ...headers,
    },
  })
  const text = await response.text()
  return { status: response.status, headers: response.headers, body: text ? JSON.parse(text) : undefined }
}
