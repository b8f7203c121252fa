// Recognises settings' names, and likely misspellings of them.
import { distance } from 'fastest-levenshtein'
import { SETTINGS } from './settings.ts'

/** Any setting may be given with this before its name. */
export const PREFIX = 'SKYWEIR_'
export const SETTING_NAMES = Object.keys(SETTINGS)

/** The launcher and the tests read these, which are not settings. */
const OTHERS_OF_OURS = ['SKYWEIR_CACHE', 'SKYWEIR_FIXTURES']
/**
 * A name is distinctive from this length on. Shorter ones, such as HOST and MODE, are a letter away from
 * unrelated variables.
 */
const DISTINCTIVE_LETTERS = 8

/** The setting that a variable gives, with or without the prefix. */
export function settingNamed(name: string): string | undefined {
  const bare = name.startsWith(PREFIX) ? name.slice(PREFIX.length) : name
  return Object.hasOwn(SETTINGS, bare) ? bare : undefined
}

const lettersOf = (name: string) => name.toUpperCase().replace(/[^A-Z\d]/g, '')
const sorted = (letters: string) => [...letters].sort().join('')

/**
 * A warning if a variable's name looks like a misspelt setting. The environment is full of other programs'
 * variables, so a name there must be closer to a setting than a name in `.env`.
 */
export function misspelling(name: string, where: 'file' | 'environment'): string | undefined {
  if (settingNamed(name) || OTHERS_OF_OURS.includes(name)) return undefined
  const letters = lettersOf(name)
  const prefix = distance(letters.slice(0, PREFIX.length - 1), lettersOf(PREFIX)) <= 2 ? PREFIX : ''
  const isForUs = where === 'file' || prefix !== ''
  const near = SETTING_NAMES.flatMap((setting) => {
    const wanted = lettersOf(prefix + setting)
    const isDistinctive = lettersOf(setting).length >= DISTINCTIVE_LETTERS
    const edits = distance(letters, wanted)
    // Two swapped letters count as one mistake.
    const slips = edits === 2 && sorted(letters) === sorted(wanted) ? 1 : edits
    return slips < Number(isForUs) + Number(isDistinctive) + 1 && (isForUs || isDistinctive)
      ? { setting, slips }
      : []
  })
  const [best] = near.sort((a, b) => a.slips - b.slips)
  if (best) return `${name} is not a setting, and is ignored. Did you mean ${prefix}${best.setting}?`
  return where === 'file' && prefix ? `${name} is not a setting, and is ignored.` : undefined
}
