# Builds libambifix.a and libambifix.so in $(BUILD). It needs a C11 compiler and libcurl's headers.
BUILD ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O2 -Wall -Wextra -Wpedantic -Wshadow -Wconversion

OBJECTS := $(addprefix $(BUILD)/,answer.o history.o http.o json.o phases.o resolve.o rover.o track.o)

.PHONY: all install clean
all: $(BUILD)/libambifix.a $(BUILD)/libambifix.so

$(BUILD)/%.o: %.c $(wildcard *.h)
	@mkdir -p $(BUILD)
	$(CC) -std=c11 -fPIC $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(BUILD)/libambifix.a: $(OBJECTS)
	$(AR) rcs $@ $^

$(BUILD)/libambifix.so: $(OBJECTS)
	$(CC) -shared $(CFLAGS) $(LDFLAGS) $^ -lcurl -lm -o $@

install: all
	install -d $(DESTDIR)$(PREFIX)/include $(DESTDIR)$(PREFIX)/lib
	install -m 644 ambifix.h ambifix_rtklib.h $(DESTDIR)$(PREFIX)/include
	install -m 644 $(BUILD)/libambifix.a $(BUILD)/libambifix.so $(DESTDIR)$(PREFIX)/lib

clean:
	rm -f $(OBJECTS) $(BUILD)/libambifix.a $(BUILD)/libambifix.so
