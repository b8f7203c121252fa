// What an operator should do about the errors of Postgres, Redis and the disk.

/** Remedies by SQLSTATE, since Postgres's messages come in the server's language. */
const POSTGRES: Record<string, string> = {
  '53100':
    "Postgres's disk is full. Free some space or enlarge it, and it carries on. RETENTION and CHANGE_LOG_HOURS limit what is kept.",
  '53200': 'Postgres is out of memory. Give it more, or lower BATCH_SIZE.',
  '53300': "Raise Postgres's max_connections, or lower DB_POOL_SIZE.",
  '42501':
    "The user in DATABASE_URL lacks a privilege. It should own the database and Skyweir's tables: `skyweir doctor` says what to run.",
  '25006': 'This Postgres is read-only. Point DATABASE_URL at the primary.',
  '57P03':
    'Postgres is starting, stopping or recovering. If that goes on, its log says why: often a full disk.',
}

const REDIS_PASSWORD = 'Check the user and the password in REDIS_URL.'

/** Remedies by the code that starts Redis's error reply. */
const REDIS: Record<string, string> = {
  OOM: 'Redis has reached its maxmemory, and takes no more. Raise that to twice STREAM_MAX_MB or more, or lower STREAM_MAX_MB. Keep maxmemory-policy at noeviction.',
  MISCONF:
    "Redis cannot write to its disk, and takes no more until it can. Free some space there, or see Redis's log.",
  READONLY: 'This Redis is a replica. Point REDIS_URL at the primary.',
  NOREPLICAS: 'Redis has fewer replicas than its min-replicas-to-write. Bring them back, or lower that.',
  NOPERM:
    'The user in REDIS_URL lacks a permission. Allow it scripts, and every key that starts with REDIS_STREAM_KEY.',
  NOAUTH: REDIS_PASSWORD,
  WRONGPASS: REDIS_PASSWORD,
}

const LOCAL_DISK =
  "This machine's disk is full. Free some space where DATA_DIR and the temporary folder are, or move them."

const UNTRUSTED =
  /^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|UNABLE_TO_VERIFY_LEAF_SIGNATURE|UNABLE_TO_GET_ISSUER_CERT(_LOCALLY)?|CERT_UNTRUSTED|CERT_SIGNATURE_FAILURE)$/

export const TRUST_A_CA = "start Skyweir with NODE_EXTRA_CA_CERTS set to the path of the CA's certificate"

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined
}

/**
 * Attaches a remedy to an error that has none, where only the caller knows it. The error keeps its class and
 * code.
 */
export function withRemedy<E>(error: E, remedy: string): E {
  if (error instanceof Error && !remedyFor(error)) Object.assign(error, { remedy })
  return error
}

/** The remedy for an error or its cause, in whole sentences. Undefined if none is known. */
export function remedyFor(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined
  if ('remedy' in error && typeof error.remedy === 'string') return error.remedy
  const code = errorCode(error) ?? ''
  if ('severity' in error) return POSTGRES[code]
  if (code === 'ENOSPC' || code === 'EDQUOT') return LOCAL_DISK
  // In a Lua script's error, the code may be in the middle of the message.
  const reply =
    error.name === 'ReplyError' && error.message.match(/\b[A-Z]{3,}\b/g)?.find((word) => word in REDIS)
  return reply ? REDIS[reply] : remedyFor(innerError(error))
}

/**
 * An error's cause. For an aborted Redis transaction, that is the error of the first command that was
 * refused.
 */
export function innerError(error: Error): unknown {
  return 'previousErrors' in error && Array.isArray(error.previousErrors)
    ? error.previousErrors[0]
    : error.cause
}

/** The remedy for a failed TLS handshake. `howToTrust` completes "To trust it, …". */
export function certificateRemedy(error: unknown, howToTrust = TRUST_A_CA): string | undefined {
  const code = errorCode(error) ?? ''
  if (UNTRUSTED.test(code))
    return `The server's certificate is from a CA that is not trusted here. To trust it, ${howToTrust}.`
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return "The server's certificate is for another name. Use a host name that it lists."
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID')
    return "The server's certificate is out of date. Renew it, or correct this machine's clock."
  if (code.endsWith('ALERT_CERTIFICATE_REQUIRED'))
    return "The server asks for a client's certificate, which is not given. For Redis, set tls-auth-clients to no."
  return error instanceof Error && error.cause ? certificateRemedy(error.cause, howToTrust) : undefined
}
