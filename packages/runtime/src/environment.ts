// Where settings come from. The first of these that is not empty gives a setting its value:
// SKYWEIR_NAME in the environment, SKYWEIR_NAME in `.env`, NAME in the environment, NAME in `.env`.
import { readEnvFile } from './env-file.ts'
import { misspelling, PREFIX, SETTING_NAMES } from './setting-names.ts'

type Variables = Record<string, string | undefined>

export interface Environment {
  /** Each given setting under its plain name. A setting given as `SKYWEIR_NAME` is under both names. */
  env: Variables
  warnings: string[]
}

/**
 * Reads the settings' variables. An empty variable in the environment hides the one of the same name in the
 * file.
 */
export function readEnvironment(path = '.env', inherited: Variables = process.env): Environment {
  const { values, warnings } = readEnvFile(path)
  const own = Object.entries(inherited).filter(([name, value]) => !isAnotherPrograms(name, value, inherited))
  const given = { ...values, ...Object.fromEntries(own) }
  const env: Variables = {}
  for (const name of SETTING_NAMES) {
    const [prefixed, plain] = [given[PREFIX + name], given[name]]
    if (prefixed?.trim()) env[name] = env[PREFIX + name] = prefixed
    else if (plain?.trim()) env[name] = plain
  }
  for (const [name] of own) {
    const problem = name in values ? undefined : misspelling(name, 'environment')
    if (problem) warnings.push(`In the environment, ${problem}`)
  }
  if (values.NODE_EXTRA_CA_CERTS && !inherited.NODE_EXTRA_CA_CERTS)
    warnings.push(`${path}: NODE_EXTRA_CA_CERTS is ignored here. Node reads it from the environment alone.`)
  return { env, warnings }
}

function isAnotherPrograms(name: string, value = '', inherited: Variables): boolean {
  // Kubernetes and Docker's links set SKYWEIR_PORT=tcp://10.0.0.1:80 for a Service that is named skyweir.
  if (name.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value)) return true
  return name === 'MODE' && inherited.VITEST !== undefined && !/^(full|filter)?$/i.test(value)
}
