const NOT_A_NAME = /^\.{0,2}$|[/\0]/
const NOT_ON_WINDOWS = /[\\:<>"|?*\p{Cc}]|[. ]$|^(?:con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]|conin\$|conout\$) *(?:\.|$)/iu

/** Why a name that a folder has cannot be that of a file in it on this system. */
export function whyNotAName (name: string, platform: string = process.platform): string | undefined {
  if (NOT_A_NAME.test(name)) return 'its name is not that of a file in this folder.'
  return platform === 'win32' && NOT_ON_WINDOWS.test(name) ? 'Windows does not allow its name.' : undefined
}
