import { type Logger, pino } from 'pino'

export type Log = Logger

/** Logs go to stderr: JSON lines for a collector, or short lines of text for a terminal. */
export function createLog(level: string): Log {
  const write = (line: string) => process.stderr.write(process.stderr.isTTY ? forTerminal(line) : line)
  const formatters = { level: (label: string) => ({ level: label }) }
  return pino({ level, base: null, formatters, timestamp: pino.stdTimeFunctions.isoTime }, { write })
}

function forTerminal(line: string): string {
  const { time, level, role, msg, ...details } = JSON.parse(line)
  const fields = Object.entries(details).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`)
  return `${time.slice(11, 19)} ${level.padEnd(5)} ${role ? `${role}: ` : ''}${msg}${fields.join('')}\n`
}
