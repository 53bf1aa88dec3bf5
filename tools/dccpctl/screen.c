/* The terminal. ncurses follows its size, and puts it back in order for Ctrl-Z. */
#include "tools/dccpctl/top.h"

#include "common/macros.h"
#include "tools/dccpctl/interrupt.h"

#include <curses.h>
#include <signal.h>
#include <unistd.h>
#include <wchar.h>

static SCREEN *screen;

/* Until wait_for(): one that came while drawing would go unnoticed for a whole interval. */
static void hold_resizes(void)
{
	sigset_t resize;

	(void)sigemptyset(&resize);
	(void)sigaddset(&resize, SIGWINCH);
	(void)sigprocmask(SIG_BLOCK, &resize, NULL);
}

bool screen_open(void)
{
	if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
		return false;
	screen = newterm(NULL, stdout, stdin);
	if (!screen)
		return false;
	if (!tigetstr("cup") || cbreak() == ERR || noecho() == ERR ||
	    nodelay(stdscr, TRUE) == ERR) {
		screen_close();
		return false;
	}
	/* A terminal that lacks these is still of use. */
	(void)keypad(stdscr, TRUE);
	(void)curs_set(0);
	hold_resizes();
	return true;
}

void screen_close(void)
{
	(void)endwin();
	delscreen(screen);
}

/* How many bytes of a line fit the window. The rest would spill into the next line. */
static int fitting(const char *line)
{
	mbstate_t state = { 0 };
	size_t used = 0, length = strlen(line);

	for (int width = 0; used < length;) {
		wchar_t wide;
		size_t size = mbrtowc(&wide, line + used, length - used, &state);

		if (size > length - used)
			break;
		width += abs(wcwidth(wide));
		if (width > COLS)
			break;
		used += size;
	}
	return (int)used;
}

/* ncurses calls it an error to fill the last cell, so its results say nothing here. */
static void paint(char *text)
{
	const char *line;

	for (int y = 0; y < LINES && (line = strsep(&text, "\n")); y++)
		(void)mvaddnstr(y, 0, line, fitting(line));
	(void)mvchgat(VIEW_TITLE_LINE, 0, -1, A_REVERSE, 0, NULL);
}

static bool paint_sample(struct view *view, const json_t *sample)
{
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);
	bool good = out && view_print(out, view, sample);

	if (out && fclose(out) != 0)
		good = false;
	if (good)
		paint(text);
	free(text);
	return good;
}

bool screen_show(struct view *view, const json_t *sample)
{
	bool good = true;

	view->width = (size_t)COLS;
	view->height = (size_t)LINES;
	(void)erase();
	if (sample)
		good = paint_sample(view, sample);
	else
		(void)mvprintw(0, 0, "%s\n\nTrying again; q quits.", last_problem());
	(void)refresh();
	return good;
}

static void obey(struct view *view, int key)
{
	size_t page = max_u64(view->height, VIEW_TITLE_LINE + 2) - (VIEW_TITLE_LINE + 1);

	switch (key) {
	case 's':
		view->order = order_name(view->order + 1) ? view->order + 1 : 0;
		view->first = 0;
		break;
	case KEY_DOWN:
	case KEY_NPAGE:
		view->first += key == KEY_DOWN ? 1 : page;
		break;
	case KEY_UP:
	case KEY_PPAGE:
		view->first -= min_u64(view->first, key == KEY_UP ? 1 : page);
		break;
	case KEY_HOME:
		view->first = 0;
		break;
	case '\f':
		(void)clearok(stdscr, TRUE);
		break;
	default:
		break;
	}
}

/* A resize cuts the wait short, and getch() then adopts the new size. */
bool screen_wait(struct view *view, int fd, nanos deadline)
{
	struct pollfd watches[] = { { .fd = STDIN_FILENO, .events = POLLIN },
				    { .fd = fd, .events = POLLIN } };
	int key;

	if (wait_for(watches, ARRAY_SIZE(watches), deadline) > 0 && watches[0].revents & ~POLLIN)
		return false;
	while ((key = getch()) != ERR) {
		if (key == 'q')
			return false;
		obey(view, key);
	}
	return !interrupts();
}
