#include "gstreamer/element.h"

GST_DEBUG_CATEGORY(dccp_debug);

static gboolean init(GstPlugin *plugin)
{
	GST_DEBUG_CATEGORY_INIT(dccp_debug, "dccp", 0, "dccpsink and dccpsrc");
	return gst_element_register(plugin, "dccpsink", GST_RANK_PRIMARY,
				    dccp_sink_register_type()) &&
	       gst_element_register(plugin, "dccpsrc", GST_RANK_PRIMARY, dccp_src_register_type());
}

GST_PLUGIN_DEFINE(GST_VERSION_MAJOR, GST_VERSION_MINOR, dccp,
		  "Streams over DCCP, with congestion control", init, PACKAGE_VERSION, "unknown",
		  PACKAGE_NAME, "Unknown package origin")
