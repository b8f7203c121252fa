import { type Fields, isMap } from './cbor/decode.ts'
import { type Curve, createVerifier, parseMultikey } from './keys.ts'
import { isDid } from './uri.ts'

const ALGORITHMS = new Map<unknown, Curve>([
  ['ES256K', 'k256'],
  ['ES256', 'p256'],
])
const MAX_TOKEN_LENGTH = 8000

/** `error` is the name that Bluesky's services give the fault. */
export class BadToken extends Error {
  readonly error: string

  constructor(error: string, message: string) {
    super(message)
    this.error = error
  }
}

/** A JWT in which an account's PDS vouches for one call. Its fields are only claims until `isSignedBy` is true. */
export interface ServiceToken {
  issuer: string
  audience: string
  method: unknown
  isSignedBy(multikey: string): boolean
}

/** Throws a `BadToken` unless the JWT is well formed, is a service token, and has not expired. */
export function readServiceToken(jwt: string, now: number): ServiceToken {
  const [, head = '', body = '', signature = ''] =
    (jwt.length <= MAX_TOKEN_LENGTH && /^([\w-]+)\.([\w-]+)\.([\w-]*)$/.exec(jwt)) || []
  const { alg, typ = 'JWT', kid = '#atproto' } = readPart(head)
  const { iss, aud, exp, nbf, lxm } = readPart(body)
  const curve = ALGORITHMS.get(alg)
  // Access, refresh and DPoP tokens have types of their own, and are for a PDS alone.
  if (typeof typ !== 'string' || typ.toUpperCase() !== 'JWT')
    throw new BadToken('BadJwtType', 'the token is not a service token')
  if (!curve) throw new BadToken('BadJwt', 'the token\'s "alg" must be ES256K or ES256')
  if (!isDid(iss)) throw new BadToken('BadJwtIss', 'the token\'s "iss" must be a DID')
  if (kid !== '#atproto' && kid !== `${iss}#atproto`)
    throw new BadToken('BadJwt', 'the token\'s "kid" must be #atproto')
  if (typeof aud !== 'string' || typeof exp !== 'number')
    throw new BadToken('BadJwt', 'the token needs "aud" and "exp"')
  if (exp * 1000 < now) throw new BadToken('JwtExpired', 'the token has expired')
  if (typeof nbf === 'number' && nbf * 1000 > now) throw new BadToken('BadJwt', 'the token is not valid yet')
  return {
    issuer: iss,
    audience: aud,
    method: lxm,
    isSignedBy: (multikey) =>
      parseMultikey(multikey).curve === curve &&
      createVerifier(multikey, { allowHighS: true })(
        Buffer.from(`${head}.${body}`),
        Buffer.from(signature, 'base64url'),
      ),
  }
}

function readPart(text: string): Fields {
  try {
    const value: unknown = JSON.parse(Buffer.from(text, 'base64url').toString())
    if (isMap(value)) return value
  } catch {}
  throw new BadToken('BadJwt', 'the token is not a JWT')
}
